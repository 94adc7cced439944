"""Downloads the real models that do not only chat, with what their own libraries make of some texts, and a picture."""

import json
import sys
from pathlib import Path

from huggingface_hub import snapshot_download
from PIL import Image, ImageDraw
from sentence_transformers import CrossEncoder, SentenceTransformer

QUERIES = [
    "How many people live in Lyon?",
    "what is the boiling point of water",
    "who wrote hamlet",
    "best way to store apples",
]
DOCUMENTS = [
    "About 520,000 people live in Lyon, and over two million in the area around it.",
    "At sea level, water boils at 100 degrees Celsius.",
    "Hamlet is a tragedy that William Shakespeare wrote around 1600.",
    "Keep apples somewhere cool and damp, such as a cellar or the fridge.",
    "Lyon is known for its cafés, and for the silk that was once woven there.",
]

out = Path(sys.argv[1])
models = {
    "embedding": "sentence-transformers/all-MiniLM-L6-v2",
    "reranker": "cross-encoder/ms-marco-MiniLM-L6-v2",
    "vision": "HuggingFaceTB/SmolVLM-256M-Instruct",
}
for name, repo in models.items():
    patterns = ["*.json", "*.txt", "README.md", "model.safetensors"]
    snapshot_download(repo, local_dir=out / name, allow_patterns=patterns, ignore_patterns=["onnx/*", "openvino/*"])

reranker = CrossEncoder(str(out / "reranker"), device="cpu")
expected = {
    "queries": QUERIES,
    "documents": DOCUMENTS,
    "vectors": SentenceTransformer(str(out / "embedding"), device="cpu").encode(DOCUMENTS).tolist(),
    "scores": [reranker.predict([(query, it) for it in DOCUMENTS]).tolist() for query in QUERIES],
}
(out / "expected.json").write_text(json.dumps(expected))

picture = Image.new("RGB", (256, 256), "white")
ImageDraw.Draw(picture).ellipse((48, 48, 208, 208), fill="red")
picture.save(out / "picture.png")
