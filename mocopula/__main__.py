"""``python -m mocopula`` runs the command."""

from mocopula.cli import main

raise SystemExit(main())
