"""The command `gofdist cancel`."""

import click


@click.command("cancel")
@click.argument("store")
def command(store: str) -> None:
    """Stop the driver of STORE and all its workers, wherever they run. What is done is kept."""
    from gofdist.jobs.submit import cancel
    from gofdist.runtime.store.manifest import store_path

    cancel(store_path(store))
    click.echo("Nothing is at work on this store now. To go on, run or submit it again.")
