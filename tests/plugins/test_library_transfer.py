import json
import uuid

import pytest

from support.gateway import run_command
from support.library import PROMPTS, SECRET, Owner


@pytest.fixture
def gateway(start, store):
    return start(store=store.url, plugins={"library": {"jwt_secret": SECRET}})


def exported(owner):
    return owner.send("GET", f"{PROMPTS}/export").json()["data"]["prompts"]


def test_an_owner_imports_all_or_nothing(gateway):
    ann, bob = Owner(gateway, "ann"), Owner(gateway, "bob")
    id = ann.create("plan")
    ann.edit(id, prompt="second")
    backup = exported(ann)
    fresh = {"name": "fresh", "prompt": "p"}

    def take_in(owner, *entries, **options):
        return owner.send("POST", f"{PROMPTS}/import", prompts=[fresh, *entries], **options)

    for owner, entry, status in (
        (ann, {"name": "x" * 21, "prompt": "p"}, 400),
        (ann, {"name": "n", "prompt": "p", "id": "../x"}, 400),
        (ann, {"name": "n", "prompt": "p", "updatedAt": "soon"}, 400),
        (ann, {"name": "n", "prompt": "p", "earlier": [fresh]}, 400),
        (ann, fresh, 409),
        (ann, {"name": "plan", "prompt": "p"}, 409),
        (ann, {**backup[0], "prompt": "other"}, 409),
        (bob, backup[0], 403),
        (bob, {**backup[0], "ownerId": "bob"}, 409),
    ):
        assert take_in(owner, entry).status_code == status
    assert (exported(ann), exported(bob)) == (backup, [])
    assert take_in(ann, {**backup[0], "prompt": "third"}, overwrite=True).json()["data"]["imported"] == 2
    assert ann.detail(id).json()["data"]["version"] == 3


@pytest.mark.parametrize("target", ["backup", "backup.json"])
def test_the_commands_restore_everything(gateway, tmp_path, target):
    owners = [Owner(gateway, name) for name in ("ann", "鲍勃")]
    for owner in owners:
        owner.edit(owner.create("plan", "a\r\n\x85\u2028\x7f😀b"), description="=1+1")
    before = [exported(owner) for owner in owners]
    assert run_command("library", "export", target, cwd=tmp_path).returncode == 0
    assert "exists already" in run_command("library", "export", target, cwd=tmp_path).stderr
    owners[0].send("DELETE", f"{PROMPTS}/{before[0][0]['id']}")
    assert "imported: 1. Already there: 1" in run_command("library", "import", target, cwd=tmp_path).stdout
    assert [exported(owner) for owner in owners] == before


@pytest.mark.parametrize("store", ["sqlite"], indirect=True)
def test_an_index_folder_from_elsewhere(gateway, tmp_path):
    folder, id = tmp_path / "old", str(uuid.uuid4())
    (folder / "prompts").mkdir(parents=True)
    entry = {"name": "周报", "ownerId": "ann", "version": 3, "createdAt": "2025-12-06T08:00:00+08:00"}

    def take_in(file):
        (folder / "index.json").write_text(json.dumps({"prompts": {id: {**entry, "file": file}}}), "utf-16")
        return run_command("library", "import", "old", cwd=tmp_path)

    assert "outside the folder" in take_in("../gateway.yaml").stderr
    assert "a.json: cannot be read" in take_in("prompts/a.json").stderr
    (folder / "prompts/a.json").write_text('{"prompt": "text"}', "utf-8-sig")
    assert take_in("prompts\\a.json").returncode == 0
    ann = Owner(gateway, "ann")
    held = ann.detail(id).json()["data"]
    assert (held["version"], held["prompt"], held["updatedAt"]) == (3, "text", "2025-12-06T00:00:00.000000Z")
    assert ann.edit(id, prompt="next", version=3).is_success


def test_a_backup_restores_names_that_were_swapped(gateway):
    ann = Owner(gateway, "ann")
    first, second = ann.create("A"), ann.create("B")
    backup = exported(ann)
    ann.edit(first, name="C")
    ann.edit(second, name="A")
    assert ann.send("POST", f"{PROMPTS}/import", prompts=backup, overwrite=True).is_success
    assert ann.detail(first).json()["data"]["name"] == "A"
    assert ann.edit(second, name="A").status_code == 409
