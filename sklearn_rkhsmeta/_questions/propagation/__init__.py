"""What is the law of the output?"""
