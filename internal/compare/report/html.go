package report

import (
	_ "embed"
	"html/template"
	"io"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/compare"
)

//go:embed page.html
var pageSource string

var page = template.Must(template.New("page").Funcs(template.FuncMap{
	"colour":    cssColour,
	"dashed":    dashed,
	"change":    change,
	"percent":   text.Percent,
	"printable": text.Printable,
	"thousands": text.Thousands[int64],
	"size":      text.Size,
	"share":     func(part, whole int64) string { return text.Percent(float64(part) / float64(max(whole, 1))) },
}).Parse(pageSource))

// A Page is what a comparison's page says besides the figures.
type Page struct {
	Source   string // names the traffic
	Warnings []string
	// Generated traffic has no real groups, and so no commands to configure them.
	Generated bool
}

type pageData struct {
	Page
	*compare.Report
	Description, Verdict, Advice string
	Commands                     []string
	MostKeys                     int64
	Others                       []scheme
	Charts                       []*chart
}

// WriteHTML writes one page that needs no other file, no script and no network.
func WriteHTML(w io.Writer, r *compare.Report, p Page) error {
	data := pageData{Page: p, Report: r, Description: summary(r), Verdict: verdict(r), Others: others(r), Charts: charts(r)}
	if !p.Generated {
		data.Advice, data.Commands = advice(r)
	}
	for _, x := range r.Results {
		data.MostKeys = max(data.MostKeys, x.Keys)
	}
	return page.Execute(w, data)
}
