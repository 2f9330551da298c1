"""Which runs should be made next?"""
