"""From recordings to the document that is handed over; one curve's fit; design calculations."""
