package main

import (
	"bufio"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/keygrove/keygrove/internal/cli"
)

// How the files that these commands write begin.
const (
	pageStart    = "<!doctype html>"
	trafficStart = "time,group,op,member,weight\n2025-01-01T00:00:00Z,simulated,"
)

// checkReplaceable lets a command overwrite its own earlier output, and nothing else: a
// typing error could name a recorded trace, or an identity.
func checkReplaceable(flag, path, start string) error {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil // there is nothing to lose, and writing reports any trouble
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	var text io.Reader = file
	if strings.HasSuffix(path, ".gz") {
		if unzipped, err := gzip.NewReader(file); err == nil {
			text = unzipped
		}
	}
	if found, _ := bufio.NewReader(text).Peek(len(start)); string(found) != start {
		return cli.Usagef("%s would overwrite %s, which is not an earlier result; remove it, or choose another name", flag, path)
	}
	return nil
}

// writeFile creates or replaces a file with what write produces.
func writeFile(path string, write func(io.Writer) error) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	buffered := bufio.NewWriter(file)
	if err = write(buffered); err == nil {
		err = buffered.Flush()
	}
	return errors.Join(err, file.Close())
}
