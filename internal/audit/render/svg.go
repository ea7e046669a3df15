package render

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"strings"

	"github.com/keygrove/keygrove/internal/base/text"
)

// Sizes in pixels. The root is at the left, so that names have room.
const (
	margin      = 16
	rowHeight   = 20
	levelWidth  = 36
	labelGap    = 12
	columnWidth = 8 // of the font, rounded up
)

const svgStyle = `<style>
text { font: 13px monospace; fill: #1f2328; dominant-baseline: middle; white-space: pre }
.title { font-weight: bold }
.details { fill: #59636e }
.branch { fill: none; stroke: #818b98 }
.inner { fill: #fff; stroke: #59636e }
.member { fill: #0969da }
.folded { fill: #bc4c00 }
</style>`

// A canvas gathers the parts of a picture while its size is not yet known.
type canvas struct {
	branches, nodes bytes.Buffer
	width, bottom   int
}

// WriteSVG draws the picture with a row for each leaf. Branch 0 goes up, and 1 down.
func (p *Picture) WriteSVG(w io.Writer) error {
	c := canvas{bottom: margin + rowHeight}
	c.fit(margin, p.title)
	if p.root != nil {
		c.place(p.root)
	}
	_, err := fmt.Fprintf(w, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" role="img">
<title>%[3]s</title>
%[4]s
<rect width="100%%" height="100%%" fill="#fff"/>
<text class="title" x="%[5]d" y="%[5]d">%[3]s</text>
%[6]s%[7]s</svg>
`, c.width, c.bottom+margin, escapeXML(p.title), svgStyle, margin, &c.branches, &c.nodes)
	return err
}

// place draws a node and all below it, and returns the node's height on the page.
func (c *canvas) place(n *node) (y int) {
	x := margin + labelGap + n.depth*levelWidth
	name, details := n.label()
	if !n.isLeaf() {
		left, right := c.place(n.children[0]), c.place(n.children[1])
		y = (left + right) / 2
		fmt.Fprintf(&c.branches, `<path class="branch" d="M%d %dH%dV%dH%[1]d"/>`+"\n", x+levelWidth, left, x, right)
		fmt.Fprintf(&c.nodes, `<circle class="inner" cx="%d" cy="%d" r="3"><title>%s, %s</title></circle>`+"\n", x, y, name, details)
		return y
	}
	y, c.bottom = c.bottom+rowHeight/2, c.bottom+rowHeight
	if n.isMember() {
		fmt.Fprintf(&c.nodes, `<circle class="member" cx="%d" cy="%d" r="4"/>`, x, y)
	} else {
		fmt.Fprintf(&c.nodes, `<path class="folded" d="M%d %dl11 -7v14z"/>`, x-5, y)
	}
	fmt.Fprintf(&c.nodes, `<text x="%d" y="%d">%s <tspan class="details">%s</tspan></text>`+"\n", x+labelGap, y, escapeXML(name), details)
	c.fit(x+labelGap, name+" "+details)
	return y
}

func (c *canvas) fit(x int, label string) {
	c.width = max(c.width, x+text.Columns(label)*columnWidth+margin)
}

func escapeXML(s string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(s)) // a Builder never fails
	return b.String()
}
