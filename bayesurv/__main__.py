"""``python -m bayesurv`` is the ``bayesurv`` command."""

from bayesurv.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
