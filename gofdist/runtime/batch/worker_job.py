"""The program of a worker job: one Dask worker, which ends as soon as its scheduler does.

Dask's own command would hold the allocation for a running task whose result nobody can take.
"""

import argparse
import asyncio
from pathlib import Path

import dask
from distributed import Security

from gofdist.runtime.clusters import NO_PAGES, PromptWorker

CERTIFICATE, KEY = "certificate.pem", "key.pem"
_CONNECT_SECONDS = 60


async def _work(address: str, keys: Path, name: str, threads: int, interface: str | None) -> None:
    security = Security(
        require_encryption=True,
        tls_ca_file=str(keys / CERTIFICATE),
        tls_worker_cert=str(keys / CERTIFICATE),
        tls_worker_key=str(keys / KEY),
    )
    async with PromptWorker(
        address,
        name=name,
        nthreads=threads,
        interface=interface,
        protocol="tls",
        security=security,
        death_timeout=_CONNECT_SECONDS,
    ) as worker:
        await worker.finished()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("address")
    parser.add_argument("--keys", type=Path, required=True)
    parser.add_argument("--name", required=True)
    parser.add_argument("--threads", type=int, required=True)
    parser.add_argument("--interface")
    with dask.config.set(NO_PAGES):
        asyncio.run(_work(**vars(parser.parse_args())))


if __name__ == "__main__":
    main()
