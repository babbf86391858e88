"""Figures, tables and HTML reports.

- `recording_figures` and `model_figures` draw a recording and a trained model.
- An evaluation becomes rows in `tables` and figures in `evaluation_figures`, and `page` puts both into one HTML file.
- `style` holds what all figures share.
"""
