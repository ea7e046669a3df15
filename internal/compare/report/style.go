package report

import (
	"fmt"
	"image/color"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/keygrove/keygrove/tree"
)

// The colours are Okabe and Ito's, which colour-blind readers can tell apart.
var colours = map[tree.Algorithm]color.RGBA{
	tree.Balanced: {0x55, 0x5e, 0x68, 0xff},
	tree.Alg1:     {0xe6, 0x9f, 0x00, 0xff},
	tree.Alg2:     {0xcc, 0x79, 0xa7, 0xff},
	tree.Alg3:     {0x00, 0x72, 0xb2, 0xff},
	tree.Alg4:     {0x56, 0xb4, 0xe9, 0xff},
	tree.Reshape:  {0x00, 0x9e, 0x73, 0xff},
}

const lineWidth = 1.4

var (
	inkColour  = color.RGBA{0x5b, 0x66, 0x70, 0xff}
	gridColour = color.RGBA{0xe3, 0xe7, 0xea, 0xff}
)

// dashed picks the algorithms whose lines would hide those of Alg. 1 and 3.
func dashed(a tree.Algorithm) bool { return a == tree.Alg2 || a == tree.Alg4 }

func lineStyle(a tree.Algorithm) draw.LineStyle {
	style := draw.LineStyle{Color: colours[a], Width: lineWidth}
	if dashed(a) {
		style.Dashes = []vg.Length{3.5, 2.5}
	}
	return style
}

func cssColour(a tree.Algorithm) string {
	c := colours[a]
	return fmt.Sprintf("#%02x%02x%02x", c.R, c.G, c.B)
}

func tint(c color.RGBA) color.Color { return color.NRGBA{c.R, c.G, c.B, 0x18} }
