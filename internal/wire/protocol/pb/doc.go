// Package pb is the code generated from seata.proto. Generating it again needs
// protoc and protoc-gen-go on the PATH.
package pb

//go:generate protoc -I ../../../.. --go_out=../../../.. --go_opt=paths=source_relative internal/wire/protocol/pb/seata.proto
