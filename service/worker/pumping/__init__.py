"""The stage that gives the pumps' planner its table and its prices."""
