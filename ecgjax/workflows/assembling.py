"""Write a run whose weights were not trained into its folder: saved, adapted, or joined from other runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ecgjax.config.sections import Config
from ecgjax.errors import EcgjaxError, option
from ecgjax.evaluation.overlap import Seen
from ecgjax.io.files import PARTIAL
from ecgjax.models import create_model
from ecgjax.run import Run
from ecgjax.runs.checkpoints import Checkpoint, save_checkpoint
from ecgjax.runs.data import OwnData
from ecgjax.runs.folder import CONFIG, check_folder, locked, write_config
from ecgjax.runs.manifest import MANIFEST, Manifest, write_manifest
from ecgjax.runs.split import write_split


def require_new(folder: Path, config: Config) -> None:
    if (folder / CONFIG).is_file():
        raise EcgjaxError(f"{folder} already holds a run. Choose another {option('out')}.")
    check_folder(folder, config, resume=False)


@contextmanager
def assembled(
    folder: Path, config: Config, manifest: Manifest, variables: dict[str, Any], own: OwnData, inherited: Seen
) -> Iterator[Run]:
    """Yield the run in a scratch folder, for its fits and results. Only then does it move into `folder`."""
    with locked(folder):
        require_new(folder, config)
        scratch = folder / f".run{PARTIAL}" / folder.resolve().name
        write_config(scratch, config)
        write_split(scratch, own.dataset, own.split, inherited)
        write_manifest(scratch, manifest)
        save_checkpoint(scratch, Checkpoint(0, [], 0, variables, {}), read_back=True)
        model = create_model(config.model, manifest.targets, manifest.spec.covariate_channels)
        yield Run(scratch, config, model, variables, manifest, [], 0)
        for path in sorted(scratch.iterdir(), key=lambda path: path.name == MANIFEST):  # which makes it a run
            path.rename(folder / path.name)
        scratch.rmdir()
        scratch.parent.rmdir()
