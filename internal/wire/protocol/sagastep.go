package protocol

import "strings"

// SagaPrefix starts the resource of a step of package saga. It keeps the step apart from a TCC action of
// the same name, and tells operators which it is.
const SagaPrefix = "saga:"

// IsSagaStep reports whether a TCC branch is a step of package saga. The data must start as a step's
// record does, since nothing forbids a TCC action's name to have the prefix.
func IsSagaStep(resource, data string) bool {
	return strings.HasPrefix(resource, SagaPrefix) && strings.HasPrefix(data, `{"saga":`)
}
