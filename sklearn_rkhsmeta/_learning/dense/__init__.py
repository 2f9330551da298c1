"""The dense process: every input matters a little, and the response is smooth on some scale."""
