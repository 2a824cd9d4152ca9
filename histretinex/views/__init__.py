"""The preview page of `preview` and the figure of `explain`."""
