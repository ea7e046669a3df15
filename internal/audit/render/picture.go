// Package render presents the answers of package query: a key tree as text, DOT or SVG,
// and an access review as HTML.
package render

import (
	"bufio"
	"fmt"
	"io"
	"sort"
	"strconv"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/base/text"
)

// A Picture is the upper levels of a group's tree. Subtrees below them are collapsed.
type Picture struct {
	title string
	root  *node // nil if the group is empty
}

// A node without children is a leaf of the picture: one member, or a collapsed subtree.
type node struct {
	members  []query.Member // at or below it
	depth    int
	children []*node
}

// NewPicture returns the picture of members that run from left to right. It expands nodes level
// by level for as long as the picture has at most maxLeaves leaves.
func NewPicture(title string, members []query.Member, maxLeaves int) *Picture {
	p := &Picture{title: text.Printable(title)}
	if len(members) == 0 {
		return p
	}
	p.root = &node{members: members}
	for queue, leaves := []*node{p.root}, 1; len(queue) > 0 && leaves < maxLeaves; queue = queue[1:] {
		if n := queue[0]; !n.isMember() {
			n.expand()
			queue, leaves = append(queue, n.children...), leaves+1
		}
	}
	return p
}

func (n *node) expand() {
	right := sort.Search(len(n.members), func(i int) bool { return n.members[i].Path[n.depth] == '1' })
	n.children = []*node{{members: n.members[:right], depth: n.depth + 1}, {members: n.members[right:], depth: n.depth + 1}}
}

func (n *node) isMember() bool { return len(n.members) == 1 }
func (n *node) isLeaf() bool   { return n.children == nil }
func (n *node) path() string   { return n.members[0].Path[:n.depth] }

// label returns what the node is, and the details to show after that. Both are printable.
func (n *node) label() (name, details string) {
	if n.isMember() {
		return text.Printable(n.members[0].Name), "weight " + n.members[0].Weight.String()
	}
	var millionths int64
	shallowest, deepest := n.members[0].Depth, 0
	for _, m := range n.members {
		millionths += int64(m.Weight)
		shallowest, deepest = min(shallowest, m.Depth), max(deepest, m.Depth)
	}
	details = "weight " + strconv.FormatFloat(float64(millionths)/float64(events.MaxWeight), 'f', -1, 64)
	switch {
	case n.isLeaf() && shallowest == deepest:
		details += fmt.Sprintf(", folded at depth %d", deepest)
	case n.isLeaf():
		details += fmt.Sprintf(", folded at depths %d to %d", shallowest, deepest)
	}
	return fmt.Sprintf("%d members", len(n.members)), details
}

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
