"""What every compiled part shares: records, the kernel cache and programs of kernels."""
