"""The daemon: it joins the instruments to the store, the estimator, the feed and the page."""
