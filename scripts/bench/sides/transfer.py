"""One transfer by huggingface_hub, with its defaults. Usage: transfer.py download|upload REPO FOLDER"""

import sys

from huggingface_hub import HfApi

action, repo, folder = sys.argv[1:]
api = HfApi()
if action == "download":
    api.snapshot_download(repo, cache_dir=folder)
else:
    api.create_repo(repo)
    api.upload_folder(repo_id=repo, folder_path=folder)
