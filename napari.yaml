name: napari-deblur
display_name: Deblur
contributions:
  commands:
    - id: napari-deblur.read
      title: Open with spacing and optics
      python_name: napari_deblur.plugin.reader:get_reader
    - id: napari-deblur.write_image
      title: Save as OME-TIFF
      python_name: napari_deblur.plugin.writer:write_image
    - id: napari-deblur.write_channels
      title: Save as the channels of an OME-TIFF
      python_name: napari_deblur.plugin.writer:write_channels
    - id: napari-deblur.sample_fluorescence
      title: Cell, a widefield stack
      python_name: napari_deblur.plugin.samples:fluorescence_layers
    - id: napari-deblur.sample_radiograph
      title: Bone and gauge, a radiograph
      python_name: napari_deblur.plugin.samples:radiograph_layers
    - id: napari-deblur.sample_uniform_motion
      title: Motion blur, for pseudoinverse
      python_name: napari_deblur.plugin.samples:uniform_motion_layers
    - id: napari-deblur.sample_cubic_phase
      title: Cubic-phase blur, for kronecker-tsvd
      python_name: napari_deblur.plugin.samples:cubic_phase_layers
    - id: napari-deblur.sample_blurred_text
      title: Blurred print, for truncated-eigen
      python_name: napari_deblur.plugin.samples:blurred_text_layers
    - id: napari-deblur.sample_full_convolution
      title: Full convolution, for gcd
      python_name: napari_deblur.plugin.samples:full_convolution_layers
  readers:
    - command: napari-deblur.read
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.lsm", "*.stk", "*.dcm", "*.dicom", "*.ima", "*.czi", "*.nd2", "*.lif", "*.dv",
         "*.r3d", "*.edf", "*.cbf", "*.mrc", "*.mrcs", "*.map", "*.rec", "*.mat", "*.npy", "*.zarr", "*.txt",
         "*.csv", "*.tsv",
         # DICOM files often have no extension, or end in a number. These patterns match no other extension.
         "[!.]", "[!.][!.]", "[!.][!.][!.]", "[!.][!.][!.][!.]", "[!.][!.][!.][!.][!.]", "*[!.][!.][!.][!.][!.][!.]",
         "*.[0-9]", "*.[0-9][0-9]", "*[0-9][0-9][0-9]"]
  writers:
    - command: napari-deblur.write_image
      display_name: OME-TIFF
      layer_types: ["image"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
    - command: napari-deblur.write_channels
      display_name: OME-TIFF, layers as channels
      layer_types: ["image{2,64}"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
  sample_data:
    - command: napari-deblur.sample_fluorescence
      key: fluorescence
      display_name: Cell, a widefield stack
    - command: napari-deblur.sample_radiograph
      key: radiograph
      display_name: Bone and gauge, a radiograph
    - command: napari-deblur.sample_uniform_motion
      key: uniform-motion
      display_name: Motion blur, for pseudoinverse
    - command: napari-deblur.sample_cubic_phase
      key: cubic-phase
      display_name: Cubic-phase blur, for kronecker-tsvd
    - command: napari-deblur.sample_blurred_text
      key: blurred-text
      display_name: Blurred print, for truncated-eigen
    - command: napari-deblur.sample_full_convolution
      key: full-convolution
      display_name: Full convolution, for gcd
