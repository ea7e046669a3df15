package main

import (
	"iter"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/compare"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

// comparedTraffic is the input of compare: a trace or a log.
type comparedTraffic struct {
	name   string
	unit   string // what an event's position counts: lines or sequences
	events iter.Seq2[compare.Event, error]
	notes  func() []string
	close  func()
}

func (f *compareFlags) openTraffic(cmd *cobra.Command) (*comparedTraffic, error) {
	if err := f.trace.check(f.group, &f.log); err != nil {
		return nil, err
	}
	if f.trace.given() {
		return f.openTrace(cmd)
	}
	return f.openLog(cmd)
}

func (f *compareFlags) openTrace(cmd *cobra.Command) (*comparedTraffic, error) {
	f.trace.options.DefaultOrder = trace.AsInFile // no member is named, so rows out of order need only a warning
	file, err := f.trace.open(cmd, f.group)
	if err != nil {
		return nil, err
	}
	return &comparedTraffic{
		name: filepath.Base(file.Name()), unit: "line", events: compare.FromTrace(file.Rows()),
		notes: file.Notes, close: func() { _ = file.Close() },
	}, nil
}

func (f *compareFlags) openLog(cmd *cobra.Command) (*comparedTraffic, error) {
	log, err := f.log.open(cmd)
	if err != nil {
		return nil, err
	}
	events := compare.FromLog(log.Events(cmd.Context()), f.group)
	return &comparedTraffic{name: filepath.Base(log.name), unit: "sequence", events: events, notes: log.uncommittedWarning, close: log.close}, nil
}
