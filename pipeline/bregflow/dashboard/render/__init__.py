"""From the plain data of charts and pages to what a browser or a printer takes."""
