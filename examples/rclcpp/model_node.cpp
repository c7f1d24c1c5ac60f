// A node that holds the model in its `model.*` parameters. They start as in the exported header,
// then follow a parameter file, and then the identification node's `target_node`.
#include <chrono>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include <rclcpp/rclcpp.hpp>

#include "quad_sysid_model.hpp"

class ModelNode : public rclcpp::Node {
 public:
  using Model = decltype(quad_sysid::identified_model());

  ModelNode() : Node("my_mpc") {
    // Registered first, as declaring a parameter passes a file's value through it.
    callback_ = add_on_set_parameters_callback(
        [this](const std::vector<rclcpp::Parameter>& changes) { return take(changes); });
    for (const auto& entry : model_.ros_parameters()) {
      if (entry.second.size() == 1) declare_parameter(entry.first, entry.second[0]);
      else declare_parameter(entry.first, entry.second);
    }
    // The default executor runs one callback at a time, so a step never sees half an update.
    timer_ = create_wall_timer(std::chrono::seconds(1), [this] { control(); });
  }

 private:
  // Your controller goes here, on model_.rate_derivative or model_.derivative.
  void control() {
    const double weight = model_.mass * quad_sysid::kGravity;
    RCLCPP_INFO(get_logger(), "%.3f kg hovers at a thrust setpoint of %.3f.", model_.mass,
                model_.thrust_setpoint(weight));
  }

  // Takes all the changes, or none.
  rcl_interfaces::msg::SetParametersResult take(const std::vector<rclcpp::Parameter>& changes) {
    rcl_interfaces::msg::SetParametersResult result;
    const auto held = model_.ros_parameters();
    Model changed = model_;
    for (const rclcpp::Parameter& change : changes) {
      const auto present = held.find(change.get_name());
      if (present == held.end()) continue;
      std::vector<double> values;
      if (change.get_type() == rclcpp::PARAMETER_DOUBLE) values = {change.as_double()};
      if (change.get_type() == rclcpp::PARAMETER_DOUBLE_ARRAY) values = change.as_double_array();
      // What the header lacks is 0, which `set` would refuse.
      if (values != present->second && !changed.set(change.get_name(), values)) {
        result.reason = "no vehicle has this " + change.get_name();
        return result;
      }
    }
    model_ = changed;
    result.successful = true;
    return result;
  }

  Model model_ = quad_sysid::identified_model();
  OnSetParametersCallbackHandle::SharedPtr callback_;
  rclcpp::TimerBase::SharedPtr timer_;
};

int main(int argc, char** argv) {
  rclcpp::init(argc, argv);
  int status = 0;
  try {
    rclcpp::spin(std::make_shared<ModelNode>());
  } catch (const std::runtime_error& error) {  // such as a parameter file's impossible value
    RCLCPP_ERROR(rclcpp::get_logger("my_mpc"), "%s", error.what());
    status = 1;
  }
  rclcpp::shutdown();
  return status;
}
