// The model of quad_sysid: its ODE, and newtons to PX4's commands and back. C++14, no dependencies.
// Units are SI. The world is NED and the body FRD. docs/mpc.md has the equations.
#ifndef QUAD_SYSID_MODEL_HPP_
#define QUAD_SYSID_MODEL_HPP_

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <map>
#include <string>
#include <vector>

namespace quad_sysid {

constexpr double kGravity = 9.81;
using Vector3 = std::array<double, 3>;

struct Rotor {
  Vector3 position;
  Vector3 axis;  // unit vector along its thrust
  double spin;   // 1 counter-clockwise from above, -1 clockwise
};

// Upward thrust, and torque about the centre of mass: in N and N m, or as PX4's setpoints.
struct Wrench {
  double thrust;
  Vector3 torque;
};

namespace detail {

using Vector4 = std::array<double, 4>;

inline Vector3 cross(const Vector3& a, const Vector3& b) {
  return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

// v turned by the quaternion (w, q).
inline Vector3 turned(double w, const Vector3& q, Vector3 v) {
  Vector3 inner = cross(q, v);
  for (std::size_t k = 0; k < 3; ++k) inner[k] += w * v[k];
  const Vector3 outer = cross(q, inner);
  for (std::size_t k = 0; k < 3; ++k) v[k] += 2 * outer[k];
  return v;
}

// A (A^T A)^-1, the transposed pseudo-inverse of a matrix with four independent columns.
template <std::size_t N>
std::array<Vector4, N> inverse_transposed(std::array<Vector4, N> rows) {
  std::array<Vector4, 4> gram{};
  for (const Vector4& row : rows)
    for (std::size_t j = 0; j < 4; ++j)
      for (std::size_t k = 0; k < 4; ++k) gram[j][k] += row[j] * row[k];
  for (std::size_t j = 0; j < 4; ++j) {
    for (std::size_t k = 0; k < 4; ++k) {
      if (k == j) continue;
      const double factor = gram[k][j] / gram[j][j];
      for (std::size_t m = 0; m < 4; ++m) gram[k][m] -= factor * gram[j][m];
      for (Vector4& row : rows) row[k] -= factor * row[j];
    }
  }
  for (Vector4& row : rows)
    for (std::size_t k = 0; k < 4; ++k) row[k] /= gram[k][k];
  return rows;
}

// False for NaN.
inline bool within(const std::vector<double>& values, double low, double high) {
  return std::all_of(values.begin(), values.end(), [=](double x) { return low <= x && x <= high; });
}

inline Vector4 flat(const Wrench& w) { return {w.thrust, w.torque[0], w.torque[1], w.torque[2]}; }

template <std::size_t N>
std::array<double, N> spread(const std::array<Vector4, N>& rows, const Wrench& wrench) {
  std::array<double, N> each{};
  for (std::size_t i = 0; i < N; ++i)
    for (std::size_t k = 0; k < 4; ++k) each[i] += rows[i][k] * flat(wrench)[k];
  return each;
}

template <std::size_t N>
Wrench gathered(const std::array<Vector4, N>& rows, const std::array<double, N>& each) {
  Vector4 sum{};
  for (std::size_t i = 0; i < N; ++i)
    for (std::size_t k = 0; k < 4; ++k) sum[k] += rows[i][k] * each[i];
  return {sum[0], {sum[1], sum[2], sum[3]}};
}

}  // namespace detail

// Members are named as in a result. A further term of 0 is left out.
template <std::size_t N>
struct Model {
  using PerRotor = std::array<double, N>;
  // Position, velocity, attitude (w first, FRD to NED), body rates, and each rotor's signal.
  using State = std::array<double, 13 + N>;
  // The same at the level of rates, with the collective thrust in N in place of the signals.
  using RateState = std::array<double, 14>;

  std::array<Rotor, N> rotors{};
  double mass = 0, thrust_model_factor = 0, motor_lag = 0, torque_coefficient = 0;
  double inertia_xx = 0, inertia_yy = 0, inertia_zz = 0;
  Vector3 thrust_curve{}, rate_lag{};
  std::array<double, 2> thrust_range{{0, 1}}, center_of_mass{};
  PerRotor motor_strength;
  double drag = 0, heave_damping = 0, thrust_lead = 0;
  double roll_damping = 0, roll_drag = 0, pitch_damping = 0, pitch_drag = 0;
  double yaw_damping = 0, yaw_collective = 0, yaw_rotor_acceleration = 0;
  double battery_voltage = 0, voltage_exponent = 0;

  Model() { motor_strength.fill(1); }

  // A ROS parameter, and the member that it sets. A size of 1 is a double, any other an array.
  struct Parameter {
    const char* name;
    double* data;
    std::size_t size;
    double low, high;  // no multirotor's value lies beyond these
  };

  // All but the geometry, which `ros_parameters` has too.
  std::vector<Parameter> parameters() {
    return {
        {"model.mass", &mass, 1, 1e-3, 1e4},
        {"model.thrust_model_factor", &thrust_model_factor, 1, 0, 1},
        {"model.motor_lag", &motor_lag, 1, 1e-4, 5},
        {"model.rate_lag", rate_lag.data(), 3, 1e-4, 10},
        {"model.torque_coefficient", &torque_coefficient, 1, 1e-6, 10},
        {"model.inertia_xx", &inertia_xx, 1, 1e-9, 1e6},
        {"model.inertia_yy", &inertia_yy, 1, 1e-9, 1e6},
        {"model.inertia_zz", &inertia_zz, 1, 1e-9, 1e6},
        {"model.thrust_curve", thrust_curve.data(), 3, -1e6, 1e6},
        {"model.thrust_range", thrust_range.data(), 2, -1, 2},
        {"model.center_of_mass", center_of_mass.data(), 2, -10, 10},
        {"model.motor_strength", motor_strength.data(), N, 1e-2, 10},
        {"model.drag", &drag, 1, 0, 100},
        {"model.heave_damping", &heave_damping, 1, -100, 100},
        {"model.thrust_lead", &thrust_lead, 1, -1e4, 1e4},
        {"model.roll_damping", &roll_damping, 1, -1e3, 1e3},
        {"model.roll_drag", &roll_drag, 1, -1e4, 1e4},
        {"model.pitch_damping", &pitch_damping, 1, -1e3, 1e3},
        {"model.pitch_drag", &pitch_drag, 1, -1e4, 1e4},
        {"model.yaw_damping", &yaw_damping, 1, -1e3, 1e3},
        {"model.yaw_collective", &yaw_collective, 1, -1e6, 1e6},
        {"model.yaw_rotor_acceleration", &yaw_rotor_acceleration, 1, -1e4, 1e4},
        {"model.battery_voltage", &battery_voltage, 1, 0, 2e3},
        {"model.voltage_exponent", &voltage_exponent, 1, 0, 5},
    };
  }

  // Every parameter that `set` takes, with its present values.
  std::map<std::string, std::vector<double>> ros_parameters() const {
    std::map<std::string, std::vector<double>> all;
    Model copy = *this;
    for (const Parameter& p : copy.parameters()) all[p.name].assign(p.data, p.data + p.size);
    for (const Rotor& rotor : rotors) {
      for (double entry : rotor.position) all["model.rotor_positions"].push_back(entry);
      for (double entry : rotor.axis) all["model.rotor_axes"].push_back(entry);
      all["model.rotor_spins"].push_back(rotor.spin);
    }
    return all;
  }

  // False, and nothing is set, for an unknown name, or for values that no vehicle has.
  bool set(const std::string& name, const std::vector<double>& values) {
    for (const Parameter& parameter : parameters()) {
      if (name != parameter.name) continue;
      if (values.size() != parameter.size) return false;
      if (!detail::within(values, parameter.low, parameter.high)) return false;
      if (parameter.data == thrust_curve.data() && !pushes(values)) return false;
      if (parameter.data == thrust_range.data() && values[0] > values[1]) return false;
      std::copy(values.begin(), values.end(), parameter.data);
      return true;
    }
    return set_geometry(name, values);
  }

  // The state's rate of change, with each rotor's commanded signal from 0 to 1.
  State derivative(const State& x, const PerRotor& commanded) const {
    const Vector3 rate{x[10], x[11], x[12]};
    State xdot{};
    Vector3 force{};
    PerRotor thrusts;
    double spin_up = 0;
    for (std::size_t i = 0; i < N; ++i) {
      const Rotor& rotor = rotors[i];
      thrusts[i] = thrust_at(x[13 + i]);
      xdot[13 + i] = (commanded[i] - x[13 + i]) / motor_lag;
      spin_up -= rotor.spin * rotor.axis[2] * xdot[13 + i];
      force[2] += thrust_lead * rotor.axis[2] * xdot[13 + i];
      for (std::size_t k = 0; k < 3; ++k) force[k] += motor_strength[i] * thrusts[i] * rotor.axis[k];
    }
    const Wrench sum = detail::gathered(effects(), thrusts);
    const Vector3 by_air = move(x, force, xdot);
    const Vector3 inertia{inertia_xx, inertia_yy, inertia_zz};
    const Vector3 gyroscopic =
        detail::cross(rate, {inertia[0] * rate[0], inertia[1] * rate[1], inertia[2] * rate[2]});
    const Vector3 further{
        roll_drag * by_air[1] - roll_damping * rate[0],
        pitch_drag * by_air[0] - pitch_damping * rate[1],
        yaw_rotor_acceleration * spin_up + yaw_collective * sum.thrust - yaw_damping * rate[2]};
    for (std::size_t k = 0; k < 3; ++k)
      xdot[10 + k] = (sum.torque[k] - gyroscopic[k]) / inertia[k] + further[k];
    return xdot;
  }

  // The same under PX4's rate loop, for a collective thrust in N and setpoints of the body rates.
  // It needs rate_lag, and no inertia, torque_coefficient or rotor positions.
  RateState rate_derivative(const RateState& x, double thrust, const Vector3& rates) const {
    RateState xdot{};
    xdot[13] = (thrust - x[13]) / motor_lag;
    double upright = 0;
    for (const Rotor& rotor : rotors) upright -= rotor.axis[2];
    const double hover = mass * kGravity / upright;
    const double squared =
        thrust_curve[1] * thrust_curve[1] + 4 * thrust_curve[2] * (hover - thrust_curve[0]);
    const double hover_slope = std::sqrt(std::max(squared, hover * hover / 100));
    move(x, {0, 0, -x[13] - thrust_lead * xdot[13] / hover_slope}, xdot);
    for (std::size_t k = 0; k < 3; ++k) xdot[10 + k] = (rates[k] - x[10 + k]) / rate_lag[k];
    return xdot;
  }

  // A command is an actuator_motors.control. The signal is the same with THR_MDL_FAC undone.
  double command_from_signal(double signal) const {
    return signal * (thrust_model_factor * signal + 1 - thrust_model_factor);
  }

  double signal_from_command(double command) const {
    return rising_root(1 - thrust_model_factor, thrust_model_factor,
                       std::min(std::max(command, 0.0), 1.0));
  }

  // Below, a voltage is the battery's in hover, or filtered over seconds; 0 takes the model's own.
  // Commands are clipped to 0 to 1.
  double rotor_thrust(double command, double voltage = 0) const {
    return thrust_at(signal_from_command(command)) * supply(voltage);
  }

  double rotor_command(double thrust, double voltage = 0) const {
    thrust /= supply(voltage);
    if (thrust <= thrust_at(0)) return 0;
    if (thrust >= thrust_at(1)) return 1;
    return command_from_signal(
        rising_root(thrust_curve[1], thrust_curve[2], thrust - thrust_curve[0]));
  }

  // A thrust setpoint runs from 0 to 1: it is -thrust_body[2] of PX4's messages.
  double collective_thrust(double setpoint, double voltage = 0) const {
    return lift() * rotor_thrust(setpoint, voltage);
  }

  double thrust_setpoint(double thrust, double voltage = 0) const {
    return rotor_command(thrust / lift(), voltage);
  }

  Wrench wrench(PerRotor commands, double voltage = 0) const {
    for (double& entry : commands) entry = rotor_thrust(entry, voltage);
    return detail::gathered(effects(), commands);
  }

  PerRotor motor_commands(const Wrench& wanted, double voltage = 0) const {
    PerRotor each = detail::spread(detail::inverse_transposed(effects()), wanted);
    for (double& entry : each) entry = rotor_command(entry, voltage);
    return each;
  }

  // PX4's normalised thrust and torque: exact for four rotors, and to first order for more.
  Wrench setpoints(const Wrench& wanted, double voltage = 0) const {
    return detail::gathered(detail::inverse_transposed(px4_mixer()),
                            motor_commands(wanted, voltage));
  }

  Wrench setpoint_wrench(const Wrench& normalised, double voltage = 0) const {
    return wrench(detail::spread(px4_mixer(), normalised), voltage);
  }

 private:
  using Rows = std::array<detail::Vector4, N>;

  // Fills in the derivatives of position, velocity and attitude. Returns the drag, in m/s^2.
  template <std::size_t Size>
  Vector3 move(const std::array<double, Size>& x, const Vector3& force,
               std::array<double, Size>& xdot) const {
    const double w = x[6];
    const Vector3 q{x[7], x[8], x[9]}, rate{x[10], x[11], x[12]};
    const Vector3 speed = detail::turned(-w, q, {x[3], x[4], x[5]});
    const Vector3 by_air{-drag * speed[0], -drag * speed[1], -heave_damping * speed[2]};
    const Vector3 acceleration = detail::turned(
        w, q, {force[0] / mass + by_air[0], force[1] / mass + by_air[1], force[2] / mass + by_air[2]});
    const Vector3 twist = detail::cross(q, rate);
    for (std::size_t k = 0; k < 3; ++k) {
      xdot[k] = x[3 + k];
      xdot[3 + k] = acceleration[k];
      xdot[6] -= q[k] * rate[k] / 2;
      xdot[7 + k] = (w * rate[k] + twist[k]) / 2;
    }
    xdot[5] += kGravity;
    return by_air;
  }

  // Whether a curve gives thrust at full signal, and more than at none.
  static bool pushes(const std::vector<double>& curve) {
    return curve[1] + curve[2] > std::max(-curve[0], 0.0);
  }

  bool set_geometry(const std::string& name, const std::vector<double>& values) {
    const bool spins = name == "model.rotor_spins", axes = name == "model.rotor_axes";
    if (!spins && !axes && name != "model.rotor_positions") return false;
    if (values.size() != (spins ? N : 3 * N) || !detail::within(values, -100, 100)) return false;
    std::array<Rotor, N> changed = rotors;
    for (std::size_t i = 0; i < N; ++i) {
      if (spins) {
        if (std::abs(values[i]) != 1) return false;
        changed[i].spin = values[i];
        continue;
      }
      const Vector3 v{values[3 * i], values[3 * i + 1], values[3 * i + 2]};
      if (axes && std::abs(v[0] * v[0] + v[1] * v[1] + v[2] * v[2] - 1) > 1e-2) return false;
      (axes ? changed[i].axis : changed[i].position) = v;
    }
    double upright = 0;
    for (const Rotor& rotor : changed) upright -= rotor.axis[2];
    if (axes && upright <= 0) return false;
    rotors = changed;
    return true;
  }

  // The s on the rising branch of linear s + square s^2 = value.
  static double rising_root(double linear, double square, double value) {
    const double root = std::sqrt(linear * linear + 4 * square * value);
    return linear > 0 ? 2 * value / (linear + root) : (root - linear) / (2 * square);
  }

  double thrust_at(double signal) const {
    return thrust_curve[0] + signal * (thrust_curve[1] + signal * thrust_curve[2]);
  }

  double supply(double voltage) const {
    const bool known = battery_voltage > 0 && voltage > 0 && std::isfinite(voltage);
    return known ? std::pow(voltage / battery_voltage, voltage_exponent) : 1;
  }

  double lift() const {
    double sum = 0;
    for (const detail::Vector4& row : effects()) sum += row[0];
    return sum;
  }

  // For each rotor: thrust and torque per newton of the curve.
  Rows effects() const {
    Rows rows;
    for (std::size_t i = 0; i < N; ++i) {
      const Rotor& rotor = rotors[i];
      const Vector3 arm{rotor.position[0] - center_of_mass[0],
                        rotor.position[1] - center_of_mass[1], rotor.position[2]};
      const Vector3 lever = detail::cross(arm, rotor.axis);
      rows[i][0] = -motor_strength[i] * rotor.axis[2];
      for (std::size_t k = 0; k < 3; ++k)
        rows[i][k + 1] =
            motor_strength[i] * (lever[k] - rotor.spin * torque_coefficient * rotor.axis[k]);
    }
    return rows;
  }

  // PX4's allocation, if its CA_ROTOR geometry has the proportions of `rotors`.
  Rows px4_mixer() const {
    Model nominal;
    nominal.rotors = rotors;
    nominal.torque_coefficient = torque_coefficient;
    Rows mix = detail::inverse_transposed(nominal.effects());
    detail::Vector4 scale{}, sharing{};
    for (const detail::Vector4& row : mix) {
      scale[0] += std::abs(row[0]) / N;
      scale[3] = std::max(scale[3], row[3]);
      for (std::size_t k = 1; k < 3; ++k) {
        scale[k] += 2 * row[k] * row[k];
        sharing[k] += std::abs(row[k]) > 1e-3;
      }
    }
    scale[1] = scale[2] = std::sqrt(std::max(scale[1] / sharing[1], scale[2] / sharing[2]));
    for (detail::Vector4& row : mix)
      for (std::size_t k = 0; k < 4; ++k) row[k] /= scale[k];
    return mix;
  }
};

}  // namespace quad_sysid

#endif  // QUAD_SYSID_MODEL_HPP_
