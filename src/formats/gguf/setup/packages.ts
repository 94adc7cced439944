/** What torch, transformers and numpy ask for at these versions. */
export const OLDEST_PYTHON = '3.11';

/**
 * The versions that the contract tests run the converter with. llama.cpp's own list names an index other than PyPI,
 * and a transformers too old for the newest models.
 */
export const PACKAGES = [
  'gguf==0.19.0',
  'huggingface_hub==2.8.0',
  'Jinja2==3.1.6',
  'numpy==2.4.6',
  'protobuf==7.37.1',
  'safetensors==0.8.0',
  'sentencepiece==0.2.3',
  'tokenizers==0.23.3',
  'transformers==5.27.1',
];
export const TORCH = 'torch==2.16.0';

/**
 * PyPI's torch for Linux depends on 4 GB of GPU libraries, and the converter uses only the CPU. These lists say what
 * `TORCH` can do without on x64. `readelf -d torch/lib/*.so` shows what another version links.
 */
export const TORCH_WITHOUT_GPU = {
  pythonPackages: ['filelock', 'fsspec', 'networkx', 'setuptools>=77.0.3', 'sympy', 'typing-extensions>=4.15'],
  /** torch uses these while it loads, even with no GPU. */
  cudaPackages: [
    'nvidia-cuda-cupti==13.2.86',
    'nvidia-cuda-runtime==13.2.86',
    'nvidia-cufile==1.17.1.22',
    'nvidia-nvshmem-cu13==3.8.0',
  ],
  /** torch links these, but calls them only for tensors on a GPU. */
  unusedLibraries: [
    'libcublas.so.13',
    'libcublasLt.so.13',
    'libcudnn.so.9',
    'libcufft.so.12',
    'libcusparse.so.12',
    'libcusparseLt.so.0',
    'libnccl.so.2',
    'libnvrtc.so.13',
  ],
};
