package render

import (
	"encoding/xml"
	"errors"
	"fmt"
	"html"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/base/text"
)

// membersAt takes names and paths in turn, from left to right.
func membersAt(namesAndPaths ...string) (members []query.Member) {
	for pair := range slices.Chunk(namesAndPaths, 2) {
		members = append(members, query.Member{Name: pair[0], Weight: 250_000, Depth: len(pair[1]), Path: pair[1]})
	}
	return members
}

func drawn(t *testing.T, write func(io.Writer) error) string {
	t.Helper()
	var out strings.Builder
	if err := write(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestTextFoldsTheDeepestLevelsFirst(t *testing.T) {
	members := membersAt("a", "000", "b", "001", "c", "01", "d", "1")
	for leaves, want := range map[int]string{
		1: `
4 members (weight 1, folded at depths 1 to 3)
`,
		3: `
4 members (weight 1)
├─0 3 members (weight 0.75)
│   ├─0 2 members (weight 0.5, folded at depth 3)
│   └─1 c (weight 0.25)
└─1 d (weight 0.25)
`,
	} {
		if got := drawn(t, NewPicture("ops", members, leaves).WriteText); got != "ops"+want {
			t.Errorf("with %d leaves:\n%s", leaves, got)
		}
	}
}

func TestDOTNamesNodesByPath(t *testing.T) {
	const want = `digraph tree {
  label="ops"; labelloc=t; ordering=out;
  edge [arrowhead=none];
  n [shape=ellipse, label="3 members\nweight 0.75"];
  n -> n0 [label=0];
  n0 [shape=box, label="a\nweight 0.25"];
  n -> n1 [label=1];
  n1 [shape=folder, label="2 members\nweight 0.5, folded at depth 2"];
}
`
	if got := drawn(t, NewPicture("ops", membersAt("a", "0", "b", "10", "c", "11"), 2).WriteDOT); got != want {
		t.Error(got)
	}
}

func TestALargeTreeIsFoldedWithoutLosingAMember(t *testing.T) {
	const depth = 10
	var members []query.Member
	for i := range 1 << depth {
		members = append(members, membersAt("m", fmt.Sprintf("%0*b", depth, i))...)
	}
	for _, maxLeaves := range []int{1, 2, 33, len(members), len(members) + 1} {
		var leaves, shown int
		for stack := []*node{NewPicture("", members, maxLeaves).root}; len(stack) > 0; {
			n := stack[0]
			if stack = append(stack[1:], n.children...); n.isLeaf() {
				leaves, shown = leaves+1, shown+len(n.members)
			}
		}
		if leaves != min(maxLeaves, len(members)) || shown != len(members) {
			t.Errorf("folded to %d: %d leaves hold %d members", maxLeaves, leaves, shown)
		}
	}
}

func TestAnEmptyGroupIsItsTitle(t *testing.T) {
	p := NewPicture("ops", nil, 1)
	text, dot, svg := drawn(t, p.WriteText), dotLabels(drawn(t, p.WriteDOT)), svgTexts(t, drawn(t, p.WriteSVG))
	if text != "ops\n" || !slices.Equal(dot, []string{"ops"}) || !slices.Equal(svg, []string{"ops"}) {
		t.Errorf("%q, %q, %q", text, dot, svg)
	}
}

// svgTexts returns what each text element shows.
func svgTexts(t *testing.T, svg string) (texts []string) {
	inText := false
	for decoder := xml.NewDecoder(strings.NewReader(svg)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return texts
		} else if err != nil {
			t.Fatalf("%v\n%s", err, svg)
		}
		switch token := token.(type) {
		case xml.StartElement:
			if !slices.Contains(strings.Fields("svg title style rect text tspan path circle"), token.Name.Local) {
				t.Fatalf("the picture has a %s element", token.Name.Local)
			}
			if token.Name.Local == "text" {
				inText, texts = true, append(texts, "")
			}
		case xml.EndElement:
			inText = inText && token.Name.Local != "text"
		case xml.CharData:
			if inText {
				texts[len(texts)-1] += string(token)
			}
		}
	}
}

var dotLabel = regexp.MustCompile(`label="((?:[^"\\]|\\.)*)"`)

// dotLabels reads labels as Graphviz does, where \N stands for the node's name.
func dotLabels(dot string) (labels []string) {
	unescape := strings.NewReplacer(`\\`, `\`, `\"`, `"`, `\n`, " ", `\N`, "n0").Replace
	for _, match := range dotLabel.FindAllStringSubmatch(dot, -1) {
		labels = append(labels, html.UnescapeString(unescape(match[1])))
	}
	return labels
}

func FuzzNamesStayText(f *testing.F) {
	for _, name := range []string{
		"<script>", "=1+1", `a"b`, `a\`, `\N`, "&lt;", "]]><!--", `"]; evil [label="`, "%s", "\x1b[2J", "\u009b\u202e", "\xff", "\uffff", "日本語",
	} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		p, shown := NewPicture(name, membersAt(name, "0", "z", "1"), 2), text.Printable(name)
		if got := drawn(t, p.WriteText); got != shown+"\n2 members (weight 0.5)\n├─0 "+shown+" (weight 0.25)\n└─1 z (weight 0.25)\n" {
			t.Errorf("text: %q", got)
		}
		if got := dotLabels(drawn(t, p.WriteDOT)); !slices.Equal(got, []string{shown, "2 members weight 0.5", shown + " weight 0.25", "z weight 0.25"}) {
			t.Errorf("DOT: %q", got)
		}
		shown = strings.NewReplacer("\ufffe", "\ufffd", "\uffff", "\ufffd").Replace(shown) // XML cannot hold these
		if got := svgTexts(t, drawn(t, p.WriteSVG)); !slices.Equal(got, []string{shown, shown + " weight 0.25", "z weight 0.25"}) {
			t.Errorf("SVG: %q", got)
		}
	})
}
