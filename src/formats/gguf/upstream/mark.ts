/** The metadata by which a GGUF itself tells that llama.cpp's converter made it. */
export const UPSTREAM_MARK = { key: 'general.description', value: "Converted by llama.cpp's convert_hf_to_gguf.py" };
