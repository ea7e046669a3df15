package render

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/base/text"
)

//go:embed review.html
var reviewSource string

var review = template.Must(template.New("review").Funcs(template.FuncMap{
	"printable": text.Printable,
	"count":     text.Count[int],
	"members":   members,
	"time":      func(t time.Time) string { return t.Format(time.DateTime) },
	"seconds": func(s *float64) string {
		if s == nil {
			return ""
		}
		return fmt.Sprintf("%.3f s", *s)
	},
}).Parse(reviewSource))

// WriteReview writes one HTML page, which needs no other file, no script and no network.
func WriteReview(w io.Writer, r *query.Review) error { return review.Execute(w, r) }

// A member is a row for someone who was in a group at the period's start, at its end, or at both.
type member struct {
	query.Reader   // as at the end, if it was in then
	AtStart, AtEnd bool
}

func members(g *query.GroupReview) []member {
	rows := make([]member, 0, len(g.End))
	byName := func(a query.Reader, name string) int { return strings.Compare(a.Name, name) }
	for _, m := range g.End {
		_, atStart := slices.BinarySearchFunc(g.Start, m.Name, byName)
		rows = append(rows, member{m, atStart, true})
	}
	for _, m := range g.Start {
		if _, atEnd := slices.BinarySearchFunc(g.End, m.Name, byName); !atEnd {
			rows = append(rows, member{m, true, false})
		}
	}
	slices.SortFunc(rows, func(a, b member) int { return strings.Compare(a.Name, b.Name) })
	return rows
}
