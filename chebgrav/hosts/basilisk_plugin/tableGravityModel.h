#ifndef CHEBGRAV_TABLE_GRAVITY_MODEL_H
#define CHEBGRAV_TABLE_GRAVITY_MODEL_H

#include <memory>
#include <string>

#include "chebgrav.h"
#include "simulation/dynamics/_GeneralModuleFiles/gravityModel.h"

/** The gravity of one body, from a table that `chebgrav export` wrote. It throws BasiliskError on failure. */
class TableGravityModel : public GravityModel {
  public:
    /** `fallback` answers outside the table's range. Without one, such a position is an error. */
    TableGravityModel(const std::string& path, std::shared_ptr<GravityModel> fallback);
    explicit TableGravityModel(const std::string& path) : TableGravityModel(path, nullptr) {}

    std::optional<std::string> initializeParameters() override;
    /** Takes GM from the body, as Basilisk's own models do. The body must outlive the model's use. */
    std::optional<std::string> initializeParameters(const GravBodyData& body) override;
    Eigen::Vector3d computeField(const Eigen::Vector3d& position_planetFixed) const override;
    double computePotentialEnergy(const Eigen::Vector3d& positionWrtPlanet_N) const override;
    bool dependsOnOrientation() const override { return info().order > 0; }

    const chebgrav_info& info() const { return *chebgrav_describe(table.get()); }

  private:
    /** False if the fallback must answer. */
    bool evaluate(const Eigen::Vector3d& position, int level, double out[CHEBGRAV_OUTPUTS]) const;

    std::shared_ptr<chebgrav_table> table;
    std::shared_ptr<GravityModel> fallback;
    const GravBodyData* body = nullptr;
    double scale = 1;  // the body's GM over the table's
};

#endif
