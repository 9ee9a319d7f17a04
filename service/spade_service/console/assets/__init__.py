"""The pages' HTML, styles and scripts. No text is ever parsed as markup: see dom.js."""
