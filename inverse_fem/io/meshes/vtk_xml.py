"""The arrays of VTK's XML files: as text, in base64 or raw, compressed or not."""

import base64
import lzma
import re
import zlib
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from inverse_fem.io.files import checked_file, require_size
from inverse_fem.io.meshes.blocks import MAX_MESH_BYTES
from inverse_fem.io.text import decode

_DECOMPRESSORS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
"""VTK's name for a compressor leads to what undoes it."""


class VtkFile:
    """This is a file in one of VTK's XML formats.

    Attributes:
        path: Where the file is.
        root: Its XML, without the appended data.
    """

    def __init__(self, path: Path) -> None:
        self.path = checked_file(path, MAX_MESH_BYTES)
        raw = path.read_bytes()
        self._appended = b""
        self._is_raw = False
        start = re.search(rb"<AppendedData([^>]*)>\s*_", raw)
        if start:  # raw bytes are not XML
            self._appended = raw[start.end() : raw.rfind(b"</AppendedData>")]
            self._is_raw = b"raw" in start[1]
            raw = raw[: start.start()] + b"</VTKFile>"
        self.root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", decode(raw)))
        offsets = {int(array.attrib["offset"]) for array in self.root.iterfind(".//*[@offset]")}
        bounds = [*sorted(offsets), len(self._appended)]
        self._ends = dict(pairwise(bounds))

    def array(self, element: Element) -> NDArray[Any]:
        """Return the numbers of a DataArray as a flat array."""
        dtype = self._dtype(element.attrib["type"])
        storage = element.get("format", "ascii")
        text = " ".join([element.text or "", *(child.tail or "" for child in element)]).strip()
        if storage == "ascii":
            return np.fromstring(text, np.float64 if dtype.kind == "f" else np.int64, sep=" ")
        if storage == "binary":
            return np.frombuffer(self._unpacked(_from_base64(text.encode())), dtype)
        start = int(element.attrib["offset"])
        stored = self._appended[start : self._ends[start]]
        return np.frombuffer(
            self._unpacked(stored if self._is_raw else _from_base64(stored)), dtype
        )

    def _dtype(self, name: str) -> np.dtype[Any]:
        is_big_endian = self.root.get("byte_order") == "BigEndian"
        dtype: np.dtype[Any] = np.dtype(name.lower())
        return dtype.newbyteorder(">" if is_big_endian else "<")

    def _unpacked(self, stored: bytes) -> bytes:
        """Return the content after a header, which holds its size or those of its blocks."""
        word = self._dtype(self.root.get("header_type", "UInt32"))
        count = int(np.frombuffer(stored, word, 1)[0])
        compressor = self.root.get("compressor")
        if not compressor:
            return stored[word.itemsize : word.itemsize + count]
        if compressor not in _DECOMPRESSORS:
            raise ValueError(f"{compressor} is not supported; save it with ZLib or LZMA")
        _, block_size, _, *sizes = np.frombuffer(stored, word, 3 + count).tolist()
        require_size(self.path, count * block_size, MAX_MESH_BYTES)
        position = (3 + count) * word.itemsize
        blocks = []
        for size in sizes:
            packed = stored[position : position + size]
            blocks.append(_DECOMPRESSORS[compressor]().decompress(packed, max(block_size, 1)))
            position += size
        return b"".join(blocks)


def _from_base64(text: bytes) -> bytes:
    """Decode base64 in which a header and its data may each be padded."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))
