"""`python -m gofdist` is the `gofdist` command."""

from gofdist.cli.main import main

if __name__ == "__main__":
    main(prog_name="gofdist")
