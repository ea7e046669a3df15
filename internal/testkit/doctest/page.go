package doctest

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A step is a piece of shell from a page, with the output that the page shows.
type step struct {
	line   int
	script string
	shown  []string
}

// sections empties the lines outside the "##" sections with these headings, so that
// the rest keep their numbers. With no headings it keeps the whole page.
func sections(page string, headings []string) (string, error) {
	lines := strings.Split(page, "\n")
	for _, heading := range headings {
		if !slices.Contains(lines, "## "+heading) {
			return "", fmt.Errorf("no section %q", heading)
		}
	}
	keep := false
	for i, line := range lines {
		if heading, ok := strings.CutPrefix(line, "## "); ok {
			keep = slices.Contains(headings, heading)
		}
		if !keep && len(headings) > 0 {
			lines[i] = ""
		}
	}
	return strings.Join(lines, "\n"), nil
}

// parse returns the steps of a Markdown page, in order.
func parse(page string) []step {
	var (
		steps     []step
		inFence   bool
		language  string
		continued bool
	)
	for i, line := range strings.Split(page, "\n") {
		if tag, isFence := strings.CutPrefix(line, "```"); isFence {
			inFence, language = !inFence, tag
			if language == "sh" {
				steps = append(steps, step{line: i + 2})
			}
			continue
		}
		if !inFence || (language != "sh" && language != "console") {
			continue
		}
		if command, ok := strings.CutPrefix(line, "$ "); ok && language == "console" {
			steps = append(steps, step{line: i + 1})
			line, continued = command, true
		}
		if len(steps) == 0 {
			continue
		}
		last := &steps[len(steps)-1]
		if language == "sh" || continued {
			last.script += line + "\n"
			continued = strings.HasSuffix(line, `\`)
		} else {
			last.shown = append(last.shown, line)
		}
	}
	return steps
}

// missing returns the first shown line that the output lacks, or has out of order.
func missing(shown []string, output string) (line string, found bool) {
	printed := strings.Split(output, "\n")
	for _, line := range shown {
		text := squeeze(line)
		if text == "" || text == "..." {
			continue
		}
		pattern := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(text), `\.\.\.`, ".*") + "$")
		for len(printed) > 0 && !pattern.MatchString(squeeze(printed[0])) {
			printed = printed[1:]
		}
		if len(printed) == 0 {
			return line, true
		}
		printed = printed[1:]
	}
	return "", false
}

func squeeze(s string) string { return strings.Join(strings.Fields(s), " ") }
