import sys

_INTERRUPTED = 130


def main() -> None:
    try:
        from extremal.cli import main as run_command

        run_command()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)


if __name__ == "__main__":
    main()
