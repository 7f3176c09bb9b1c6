"""Files as microscopes write them, laid out byte by byte or through their makers' libraries."""

import json
import struct

import numpy as np
import tifffile

OME = 'xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'


def ome_xml(pixels, inside="<TiffData/>", *, before="", image="", root="", **sizes):
    """One image of 12 x 14 pixels."""
    stated = " ".join(f'Size{letter}="{size}"' for letter, size in ({"Z": 1, "C": 1, "T": 1} | sizes).items())
    return (
        f'<?xml version="1.0"?><OME {OME} {root}>{before}<Image ID="Image:0">{image}<Pixels ID="Pixels:0" '
        f'DimensionOrder="XYCZT" Type="uint16" SizeX="14" SizeY="12" {stated} {pixels}>{inside}</Pixels></Image></OME>'
    )


def write_described(path, planes, xml, **options):
    tifffile.imwrite(path, planes, description=xml, metadata=None, photometric="minisblack", **options)
    return path


def write_file_set(folder, channels):
    """An OME-TIFF with a file for each channel."""
    parts = "".join(
        f'<TiffData FirstC="{c}" PlaneCount="1"><UUID FileName="s_C{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in range(len(channels))
    )
    for c, plane in enumerate(channels):
        xml = ome_xml("", parts, root=f'UUID="urn:uuid:{c}"', C=len(channels))
        write_described(folder / f"s_C{c}.ome.tif", plane, xml)


def write_czi(path, planes, metadata=None):
    """`planes` holds the arguments of pylibCZIrw's `write`. `metadata` takes the place of the XML that it makes."""
    from pylibCZIrw import czi

    with czi.create_czi(str(path)) as file:
        for plane in planes:
            file.write(**plane)
    if metadata is not None:
        xml = f"<ImageDocument><Metadata>{metadata}</Metadata></ImageDocument>".encode()
        segment = (struct.pack("<ii248x", len(xml), 0) + xml).ljust(32 * (len(xml) // 32 + 9), b"\0")
        content = bytearray(path.read_bytes())
        struct.pack_into("<q", content, 92, len(content))
        path.write_bytes(content + struct.pack("<16sqq", b"ZISRAWMETADATA", len(segment), len(segment)) + segment)
    return path


def write_lif(path, images):
    """Each image is its uint8 pixels, the (number, origin, step) of each axis or None for channels, and more XML."""
    elements, blocks = "", b""
    for index, (pixels, axes, attachments) in enumerate(images):
        layout = list(zip(axes, pixels.shape, pixels.strides, strict=True))
        count, apart = next(((size, stride) for axis, size, stride in layout if axis is None), (1, 0))
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" NameOfMeasuredQuantity="" Min="0" '
            f'Max="255" Unit="" LUTName="{table}" IsLUTInverted="0" BytesInc="{at * apart}" BitInc="0"/>'
            for at, table in enumerate(["Green", "Red", "Gray"][:count])
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{axis[0]}" NumberOfElements="{size}" Origin="{axis[1]}" '
            f'Length="{axis[2] * (size - 1)}" Unit="m" BitInc="0" BytesInc="{stride}"/>'
            for axis, size, stride in layout[::-1]
            if axis
        )
        name, content = f"MemBlock_{index}", b"" if attachments is None else pixels.tobytes()
        elements += (
            f'<Element Name="image{index}"><Data><Image><ImageDescription><Channels>{channels}</Channels><Dimensions>'
            f"{dimensions}</Dimensions></ImageDescription>{attachments or ''}</Image></Data>"
            f'<Memory Size="{len(content)}" MemoryBlockID="{name}"/><Children/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 2 * len(name) + 14, 0x2A, len(content), 0x2A, len(name))
        blocks += name.encode("utf-16-le") + content
    xml = f'<LMSDataContainerHeader Version="2"><Element Name="p"><Children>{elements}</Children></Element>'
    xml += "</LMSDataContainerHeader>"
    path.write_bytes(struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le") + blocks)
    return path


def write_imaris(path, array, info):
    """`array` is TCZYX. Imaris pads each dataset to whole chunks, and stores texts letter by letter."""
    import h5py

    def describe(group, **attributes):
        for key, value in attributes.items():
            group.attrs[key] = np.frombuffer(str(value).encode(), "S1")

    with h5py.File(path, "w") as file:
        for level, pixels in enumerate([array, array[..., ::2, ::2]]):
            for t, c in np.ndindex(pixels.shape[:2]):
                group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}")
                padded = np.pad(pixels[t, c], [(0, -size % 8) for size in pixels.shape[2:]])
                group.create_dataset("Data", data=padded, chunks=(4, 8, 8), compression="gzip")
                describe(
                    group, **{f"ImageSize{each}": size for each, size in zip("ZYX", pixels.shape[2:], strict=True)}
                )
        for name, attributes in info.items():
            describe(file.create_group(f"DataSetInfo/{name}"), **attributes)
    return path


def write_micromanager(path, array, pixel_size):
    """`array` is positions by slices by Y by X. Each plane's pixels lie 162 bytes after the start of its tags."""
    positions, slices, height, width = array.shape
    summary = {"MicroManagerVersion": "2.0", "Frames": 1, "Slices": slices, "Channels": 1, "Positions": positions}
    summary = json.dumps(summary | {"z-step_um": -0.25, "PixelSize_um": pixel_size, "ChNames": ["GFP"]}).encode()
    content, index = bytearray(40) + summary.ljust(len(summary) + len(summary) % 2), b""
    first, own = len(content), json.dumps({"PixelSizeUm": pixel_size}).encode().ljust(31) + b"\0"
    for done, (position, z) in enumerate(np.ndindex(positions, slices), 1):
        plane, start = array[position, z].astype("<u2").tobytes(), len(content)
        after = start + 162 + len(plane)
        tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
        tags += [(273, 4, 1, start + 162), (277, 3, 1, 1), (278, 3, 1, height), (279, 4, 1, len(plane))]
        tags += [(282, 5, 1, after), (283, 5, 1, after), (296, 3, 1, 3), (51123, 2, len(own), after + 8)]
        following = after + 8 + len(own) if done < positions * slices else 0
        content += struct.pack("<H" + "HHII" * 13 + "I", 13, *np.ravel(tags), following) + plane
        content += struct.pack("<II", round(1e4 / pixel_size) if pixel_size else 1, 1) + own
        index += struct.pack("<5I", 0, z, 0, position, start)
    offsets = []
    for mark, count, body in [(3453623, positions * slices, index), (347834724, 2, b"{}"), (84720485, 2, b"{}")]:
        offsets.append(len(content))
        content += struct.pack("<II", mark, count) + body
    marked = np.column_stack([[54773648, 483765892, 99384722, 2355492], [*offsets, len(summary)]]).ravel()
    content[:40] = struct.pack("<2sH9I", b"II", 42, first, *marked)
    path.write_bytes(content)
    return path
