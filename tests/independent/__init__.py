"""A second receiver, written from the pages in docs/spec alone.

It shows that those pages are enough, so it shares nothing with the library: change it only to
follow the pages. It is plain and slow, takes a whole capture at once, and gives up where a live
receiver would listen again. `receiver.py` is the place to start reading, and `live.py` builds
on it for live trees.

    pip install -r tests/independent/requirements.txt
    pytest tests/independent
    python -m tests.independent CAPTURE --old FILE > NEW
"""
