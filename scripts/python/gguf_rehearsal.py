"""Makes llama.cpp's converter write a GGUF's header, and a hole in place of its weights."""

from gguf import GGUFWriter


def install_rehearsal() -> None:
    """The converter computes a tensor only when it writes it, so it then reads next to no weights."""
    GGUFWriter.write_tensors_to_file = write_hole  # type: ignore[method-assign, assignment]


def write_hole(writer: GGUFWriter, **_options: object) -> None:
    writer.write_ti_data_to_file()
    for file, tensors in zip(writer.fout or [], writer.tensors, strict=True):
        sizes = [file.tell(), *(tensor.nbytes for tensor in tensors.values())]
        file.truncate(sum(writer.ggml_pad(size, writer.data_alignment) for size in sizes))
