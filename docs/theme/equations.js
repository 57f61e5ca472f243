// MathJax typesets only what the Markdown marked as mathematics.
window.MathJax = { options: { ignoreHtmlClass: ".*", processHtmlClass: "arithmatex" } };
