package main

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A command is what one --help says.
type command struct {
	path            []string // the program and its subcommands
	about           string
	usage, examples string
	flags           []option
}

func (c command) name() string { return strings.Join(c.path, " ") }

// An option is one flag. Its value is the placeholder, and empty for a switch.
type option struct{ name, shorthand, value, meaning, defaultValue string }

// describe returns the command at path, followed by all the commands below it.
func describe(bin string, path []string) ([]command, error) {
	help, err := output(bin, path[0], slices.Concat(path[1:], []string{"--help"}))
	if err != nil {
		return nil, err
	}
	c, subcommands, err := parseHelp(path, help)
	if err != nil {
		return nil, err
	}
	all := []command{c}
	for _, name := range subcommands {
		below, err := describe(bin, slices.Concat(path, []string{name}))
		if err != nil {
			return nil, err
		}
		all = append(all, below...)
	}
	return all, nil
}

func output(bin, program string, args []string) (string, error) {
	cmd := exec.Command(filepath.Join(bin, program), args...) //nolint:gosec // A program that was just built.
	cmd.Env = []string{"HOME=~"}                              // so that no default depends on who runs this
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w", program, strings.Join(args, " "), err)
	}
	return string(out), nil
}

var (
	sectionTitle = regexp.MustCompile(`(?m)^(\S.*):\n`)
	flagLine     = regexp.MustCompile(`^ +(?:-(\w), )?--([\w-]+)(?:\[.*?\])?(?: (\S+))? {2,}(.*?)(?: \(default ([^()]*)\))?$`)
	commandLine  = regexp.MustCompile(`(?m)^  ([\w-]+) `)
)

// parseHelp reads the layout that cobra prints.
func parseHelp(path []string, help string) (c command, subcommands []string, err error) {
	start := strings.Index(help, "\nUsage:\n")
	if start < 0 {
		return c, nil, fmt.Errorf("the help of %s has no usage", path)
	}
	c = command{path: path, about: strings.TrimSpace(help[:start])}
	bodies := sectionTitle.Split(help[start:], -1)[1:]
	for i, title := range sectionTitle.FindAllStringSubmatch(help[start:], -1) {
		body, _, _ := strings.Cut(bodies[i], "\nUse \"")
		switch body = strings.TrimRight(body, "\n"); {
		case title[1] == "Usage":
			c.usage = unindent(body)
		case title[1] == "Examples":
			c.examples = unindent(body)
		case strings.HasSuffix(title[1], "Flags"):
			for line := range strings.SplitSeq(body, "\n") {
				m := flagLine.FindStringSubmatch(line)
				if m == nil {
					return c, nil, fmt.Errorf("the help of %s: cannot read the flag in %q", c.name(), line)
				}
				if m[2] != "help" {
					c.flags = append(c.flags, option{m[2], m[1], m[3], m[4], strings.Trim(m[5], `"`)})
				}
			}
		default:
			for _, m := range commandLine.FindAllStringSubmatch(body, -1) {
				if m[1] != "help" && m[1] != "completion" {
					subcommands = append(subcommands, m[1])
				}
			}
		}
	}
	return c, subcommands, nil
}

func unindent(s string) string { return strings.ReplaceAll("\n"+s, "\n  ", "\n")[1:] }
