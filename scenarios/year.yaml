# The demo's neighbourhood for a whole year. Every series is synthetic.
extends: demo
name: year
description: The demo's four actors over a whole year.
period: {start: 2025-01-01, end: 2026-01-01}
