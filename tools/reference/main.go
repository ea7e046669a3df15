// Command reference writes docs/reference.md from the --help of every program under
// cmd/. Run it from the module's root:
//
//	go run ./tools/reference           # rewrite the page
//	go run ./tools/reference --check   # fail if the page is out of date
//	go run ./tools/reference --flags   # print a line for each flag, to compare releases
package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
)

const pagePath = "docs/reference.md"

func main() {
	check := flag.Bool("check", false, "fail if "+pagePath+" is out of date")
	listFlags := flag.Bool("flags", false, "print a line for each flag of each command")
	source := flag.String("source", ".", "the `directory` of the module whose programs are described")
	flag.Parse()
	if err := run(*source, *check, *listFlags); err != nil {
		fmt.Fprintln(os.Stderr, "reference:", err)
		os.Exit(1)
	}
}

func run(source string, check, listFlags bool) error {
	commands, err := describePrograms(source)
	if err != nil {
		return err
	}
	if listFlags {
		_, err := os.Stdout.Write(flagList(commands))
		return err
	}
	if !check {
		return os.WriteFile(pagePath, page(commands), 0o644) //nolint:gosec // a public page
	}
	stored, err := os.ReadFile(pagePath)
	if err == nil && !bytes.Equal(stored, page(commands)) {
		err = errors.New(pagePath + " is out of date: run 'go run ./tools/reference'")
	}
	return err
}

// describePrograms builds every program of a module, and reads the help of all its commands.
func describePrograms(source string) ([]command, error) {
	bin, err := os.MkdirTemp("", "keygrove-reference-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(bin) }()
	build := exec.Command("go", "build", "-buildvcs=false", "-o", bin, "./cmd/...") //nolint:gosec // bin is a new temporary directory.
	build.Dir, build.Stderr = source, os.Stderr
	if err := build.Run(); err != nil {
		return nil, fmt.Errorf("build the programs: %w", err)
	}
	programs, err := os.ReadDir(bin)
	if err != nil {
		return nil, err
	}
	var all []command
	for _, program := range programs {
		commands, err := describe(bin, []string{program.Name()})
		if err != nil {
			return nil, err
		}
		all = append(all, commands...)
	}
	return all, nil
}
