"""One round's file for a forecast hub.

`hub_tasks` reads the hub's `tasks.json`, and `calendar` finds the weeks that it means. `targets`
works out what each target is and which signal it measures. `forecasting` draws them, `output_types`
makes rows of the draws, and `validation` checks those against `tasks.json` again.
"""
