"""One module or folder for each question: functions of an `Emulator`, and their public face."""
