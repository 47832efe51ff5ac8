// Recursion on the heap, so that the depth of a formula is no danger to the machine stack.
#pragma once

#include <optional>

#include "core/monitor.hpp"

namespace probdb {

// step(frame, value) resumes a frame, with the value of its last call if it has made one. It
// returns the next frame to call, or nothing once it has left its own result in `value`.
template <class Value, class Frame, class Step>
Value descend(Frame root, Step step) {
  Vec<Frame> stack;
  stack.push_back(std::move(root));
  std::optional<Value> value;
  while (!stack.empty()) {
    if (std::optional<Frame> callee = step(stack.back(), value)) {
      stack.push_back(std::move(*callee));
      value.reset();
    } else {
      stack.pop_back();
    }
  }
  return *value;
}

}  // namespace probdb
