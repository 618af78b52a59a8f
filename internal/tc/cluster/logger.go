package cluster

import (
	"fmt"
	"log/slog"
)

// raftLogger passes Raft's own reports on. Those of a working cluster are for debugging only.
type raftLogger struct{ log *slog.Logger }

func (l raftLogger) Debug(...any)          {}
func (l raftLogger) Debugf(string, ...any) {}

func (l raftLogger) Info(v ...any)                 { l.log.Debug("raft", "detail", fmt.Sprint(v...)) }
func (l raftLogger) Infof(format string, v ...any) { l.Info(fmt.Sprintf(format, v...)) }

func (l raftLogger) Warning(v ...any)                 { l.Info(v...) }
func (l raftLogger) Warningf(format string, v ...any) { l.Infof(format, v...) }

func (l raftLogger) Error(v ...any)                 { l.log.Error("raft", "error", fmt.Sprint(v...)) }
func (l raftLogger) Errorf(format string, v ...any) { l.Error(fmt.Sprintf(format, v...)) }

// Raft needs these not to return. The loop runs under the store's Guard, which stops the node with the text.

func (l raftLogger) Panic(v ...any)                 { panic("raft: " + fmt.Sprint(v...)) }
func (l raftLogger) Panicf(format string, v ...any) { l.Panic(fmt.Sprintf(format, v...)) }
func (l raftLogger) Fatal(v ...any)                 { l.Panic(v...) }
func (l raftLogger) Fatalf(format string, v ...any) { l.Panicf(format, v...) }
