"""`python -m vmploc` is the `vmploc` command."""

from vmploc.cli import main

raise SystemExit(main())
