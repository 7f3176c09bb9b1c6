name: napari-deblur
display_name: Deblur
contributions:
  commands:
    - id: napari-deblur.deblur
      title: Deblur
      python_name: napari_deblur.widgets.deblur:DeblurWidget
    - id: napari-deblur.batch
      title: Batch
      python_name: napari_deblur.widgets.batch:BatchWidget
    - id: napari-deblur.blind
      title: Blind Deblur
      python_name: napari_deblur.widgets.blind:BlindWidget
    - id: napari-deblur.make_psf
      title: Make PSF
      python_name: napari_deblur.widgets.make_psf:MakePsfWidget
    - id: napari-deblur.compare
      title: Compare
      python_name: napari_deblur.widgets.compare:CompareWidget
    - id: napari-deblur.simulate
      title: Simulate
      python_name: napari_deblur.widgets.simulate:SimulateWidget
    - id: napari-deblur.auto
      title: Automatic
      python_name: napari_deblur.widgets.filters:auto
    - id: napari-deblur.wiener
      title: Wiener
      python_name: napari_deblur.widgets.filters:wiener
    - id: napari-deblur.richardson_lucy
      title: Richardson-Lucy
      python_name: napari_deblur.widgets.filters:richardson_lucy
    - id: napari-deblur.total_variation
      title: Total variation
      python_name: napari_deblur.widgets.filters:total_variation
    - id: napari-deblur.tikhonov
      title: Tikhonov
      python_name: napari_deblur.widgets.filters:tikhonov
    - id: napari-deblur.cgls
      title: CGLS
      python_name: napari_deblur.widgets.filters:cgls
    - id: napari-deblur.pseudoinverse
      title: Pseudoinverse
      python_name: napari_deblur.widgets.filters:pseudoinverse
    - id: napari-deblur.kronecker_tsvd
      title: Kronecker TSVD
      python_name: napari_deblur.widgets.filters:kronecker_tsvd
    - id: napari-deblur.truncated_eigen
      title: Truncated eigensystem
      python_name: napari_deblur.widgets.filters:truncated_eigen
    - id: napari-deblur.polynomial_division
      title: Polynomial division
      python_name: napari_deblur.widgets.filters:polynomial_division
    - id: napari-deblur.read
      title: Open with spacing and optics
      python_name: napari_deblur.plugin.reader:get_reader
    - id: napari-deblur.write_image
      title: Save as OME-TIFF
      python_name: napari_deblur.plugin.writer:write_image
    - id: napari-deblur.write_channels
      title: Save as the channels of an OME-TIFF
      python_name: napari_deblur.plugin.writer:write_channels
    - id: napari-deblur.write_zarr
      title: Save as OME-Zarr
      python_name: napari_deblur.plugin.writer:write_zarr
    - id: napari-deblur.write_zarr_channels
      title: Save as the channels of an OME-Zarr
      python_name: napari_deblur.plugin.writer:write_zarr_channels
    - id: napari-deblur.write_png
      title: Save as PNG
      python_name: napari_deblur.plugin.writer:write_png
    - id: napari-deblur.sample_two_channels
      title: Cell in two colours, a widefield stack
      python_name: napari_deblur.plugin.samples:two_channel_layers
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
        ["*.tif", "*.tiff", "*.btf", "*.tf8", "*.lsm", "*.stk", "*.ome", "*.dcm", "*.dicom", "*.ima", "*.czi", "*.nd2",
         "*.lif", "*.dv", "*.r3d", "*.ims", "*.edf", "*.cbf", "*.mrc", "*.mrcs", "*.map", "*.rec", "*.mat", "*.npy",
         "*.h5", "*.hdf5", "*.hdf", "*.nxs", "*.nx", "*.nii", "*.nii.gz", "*.zarr", "*.txt", "*.tsv",
         # DICOM files often end in a number, or have no extension: a pattern for each length of such a name.
         "*.[0-9]", "*.[0-9][0-9]", "*[0-9][0-9][0-9]",
         "[!.]", "[!.][!.]", "[!.][!.][!.]", "[!.][!.][!.][!.]", "[!.][!.][!.][!.][!.]", "[!.][!.][!.][!.][!.][!.]",
         "[!.][!.][!.][!.][!.][!.][!.]", "[!.][!.][!.][!.][!.][!.][!.][!.]", "[!.][!.][!.][!.][!.][!.][!.][!.][!.]",
         "[!.][!.][!.][!.][!.][!.][!.][!.][!.][!.]", "[!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.]",
         "[!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.]", "[!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.]",
         "[!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.]",
         "[!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.]",
         "[!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.]"]
  writers:
    - command: napari-deblur.write_image
      display_name: OME-TIFF
      layer_types: ["image"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
    - command: napari-deblur.write_channels
      display_name: OME-TIFF, layers as channels
      layer_types: ["image{2,64}"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
    - command: napari-deblur.write_zarr
      display_name: OME-Zarr
      layer_types: ["image"]
      filename_extensions: [".ome.zarr"]
    - command: napari-deblur.write_zarr_channels
      display_name: OME-Zarr, layers as channels
      layer_types: ["image{2,64}"]
      filename_extensions: [".ome.zarr"]
    - command: napari-deblur.write_png
      display_name: PNG
      layer_types: ["image"]
      filename_extensions: [".png"]
  sample_data:
    - command: napari-deblur.sample_two_channels
      key: two-channels
      display_name: Cell in two colours, a widefield stack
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
  widgets:
    - command: napari-deblur.deblur
      display_name: Deblur
    - command: napari-deblur.batch
      display_name: Batch
    - command: napari-deblur.make_psf
      display_name: Make PSF
    - command: napari-deblur.blind
      display_name: Blind Deblur
    - command: napari-deblur.compare
      display_name: Compare
    - command: napari-deblur.simulate
      display_name: Simulate
    - command: napari-deblur.auto
      display_name: Automatic
    - command: napari-deblur.wiener
      display_name: Wiener
    - command: napari-deblur.richardson_lucy
      display_name: Richardson-Lucy
    - command: napari-deblur.total_variation
      display_name: Total variation
    - command: napari-deblur.tikhonov
      display_name: Tikhonov
    - command: napari-deblur.cgls
      display_name: CGLS
    - command: napari-deblur.pseudoinverse
      display_name: Pseudoinverse
    - command: napari-deblur.kronecker_tsvd
      display_name: Kronecker TSVD
    - command: napari-deblur.truncated_eigen
      display_name: Truncated eigensystem
    - command: napari-deblur.polynomial_division
      display_name: Polynomial division
  submenus:
    - id: napari-deblur/filters
      label: Deblur
  menus:
    napari/layers/filter:
      - submenu: napari-deblur/filters
    napari-deblur/filters:
      - command: napari-deblur.deblur
        group: 1_widgets
      - command: napari-deblur.blind
        group: 1_widgets
      - command: napari-deblur.auto
        group: 2_methods
      - command: napari-deblur.wiener
        group: 2_methods
      - command: napari-deblur.richardson_lucy
        group: 2_methods
      - command: napari-deblur.total_variation
        group: 2_methods
      - command: napari-deblur.tikhonov
        group: 2_methods
      - command: napari-deblur.cgls
        group: 2_methods
      - command: napari-deblur.pseudoinverse
        group: 2_methods
      - command: napari-deblur.kronecker_tsvd
        group: 2_methods
      - command: napari-deblur.truncated_eigen
        group: 2_methods
      - command: napari-deblur.polynomial_division
        group: 2_methods
