/** This metadata marks a GGUF as made by llama.cpp's converter. */
export const UPSTREAM_MARK = { key: 'general.description', value: "Converted by llama.cpp's convert_hf_to_gguf.py" };
