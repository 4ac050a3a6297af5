"""The method of Sheng, Shen, Yao and Zhang, "Guided Colorization Using Mono-Color Image Pairs", step by step."""
