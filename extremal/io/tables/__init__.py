"""From a file or a DataFrame to cells of text, numbers and dates, with no meaning attached yet."""
