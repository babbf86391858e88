"""The live service: streams in, decisions out. It loads no training library."""
