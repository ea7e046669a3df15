package draw

import (
	"bufio"
	"fmt"
	"io"
)

// WriteText draws the picture for a terminal. Branch 0 is left, and 1 is right.
func (p *Picture) WriteText(w io.Writer) error {
	out := bufio.NewWriter(w)
	fmt.Fprintln(out, p.title)
	if p.root != nil {
		p.root.writeText(out, "")
	}
	return out.Flush()
}

func (n *node) writeText(out *bufio.Writer, indent string) {
	name, details := n.label()
	fmt.Fprintf(out, "%s (%s)\n", name, details)
	if !n.isLeaf() {
		fmt.Fprint(out, indent+"├─0 ")
		n.children[0].writeText(out, indent+"│   ")
		fmt.Fprint(out, indent+"└─1 ")
		n.children[1].writeText(out, indent+"    ")
	}
}
