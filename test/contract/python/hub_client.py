"""Uses the Hub at HF_ENDPOINT through huggingface_hub, and prints what it saw. Usage: hub_client.py ACTION ARG..."""

import hashlib
import json
import sys
from pathlib import Path

from huggingface_hub import HfApi, ModelCard, errors
from huggingface_hub.hf_api import RepoFile

api = HfApi()


def download(repo):
    info = api.model_info(repo, files_metadata=True)
    folder = Path(api.snapshot_download(repo))
    tree = [it for it in api.list_repo_tree(repo, recursive=True) if isinstance(it, RepoFile)]
    return {
        "sha": info.sha,
        "models": [it.id for it in api.list_models(author=repo.split("/")[0])],
        "siblings": {it.rfilename: it.size for it in info.siblings},
        "tree": {it.path: it.size for it in tree},
        "lfs": {it.path: it.lfs.sha256 for it in tree if it.lfs},
        "downloaded": {it.path: hashlib.sha256((folder / it.path).read_bytes()).hexdigest() for it in tree},
    }


def upload(repo, folder):
    api.create_repo(repo, private=True)
    api.create_repo(repo, exist_ok=True)
    api.upload_folder(repo_id=repo, folder_path=folder)
    api.upload_file(repo_id=repo, path_in_repo="notes/a b.txt", path_or_fileobj=b"hello")
    return api.delete_file("config.json", repo).oid


def card(repo, base):
    loaded = ModelCard.load(repo)
    loaded.validate()
    return {
        "data": loaded.data.to_dict(),
        "tags": api.model_info(repo).tags,
        "quants": [it.id for it in api.list_models(filter=f"base_model:quantized:{base}")],
    }


def refusals(repo, gated):
    attempts = {
        "repo": lambda: api.model_info(f"{repo}-absent"),
        "revision": lambda: api.model_info(repo, revision="absent"),
        "file": lambda: api.hf_hub_download(repo, "absent.json"),
        "gated": lambda: api.hf_hub_download(gated, "config.json"),
        "card": lambda: ModelCard("---\nlicense: made-up\n---\n").validate(),
    }
    return {name: error_of(attempt) for name, attempt in attempts.items()}


def error_of(attempt):
    try:
        attempt()
    except (errors.HfHubHTTPError, ValueError) as error:
        return f"{type(error).__name__}: {error}"


if __name__ == "__main__":
    action = {it.__name__: it for it in (download, upload, card, refusals)}[sys.argv[1]]
    print(json.dumps(action(*sys.argv[2:])))
