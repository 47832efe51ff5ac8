#pragma once

#include "circuits/diagram.hpp"
#include "python.hpp"

namespace probdb {

// The fields of a Diagram in diagram.py. They take the builder's arrays over.
py::tuple to_arrays(DiagramBuilder& finished, Vec<int32_t>& roots);

}  // namespace probdb
