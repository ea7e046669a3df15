package render

import (
	"bufio"
	"fmt"
	"io"
	"strings"
)

// Graphviz reads both backslash escapes and HTML entities in a quoted label.
var escapeDOT = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;").Replace

// WriteDOT writes the picture for Graphviz. A node's name is "n" and its path.
func (p *Picture) WriteDOT(w io.Writer) error {
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "digraph tree {\n  label=\"%s\"; labelloc=t; ordering=out;\n  edge [arrowhead=none];\n", escapeDOT(p.title))
	if p.root != nil {
		p.root.writeDOT(out)
	}
	fmt.Fprintln(out, "}")
	return out.Flush()
}

func (n *node) writeDOT(out *bufio.Writer) {
	shape := "ellipse"
	if n.isMember() {
		shape = "box"
	} else if n.isLeaf() {
		shape = "folder"
	}
	name, details := n.label()
	fmt.Fprintf(out, "  n%s [shape=%s, label=\"%s\\n%s\"];\n", n.path(), shape, escapeDOT(name), details)
	for side, child := range n.children {
		fmt.Fprintf(out, "  n%s -> n%s [label=%d];\n", n.path(), child.path(), side)
		child.writeDOT(out)
	}
}
